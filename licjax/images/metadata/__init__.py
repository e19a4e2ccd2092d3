"""What a picture says about itself: EXIF, XMP, IPTC, text and resolution."""
