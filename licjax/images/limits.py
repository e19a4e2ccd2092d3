"""The limit on the size of an image."""

from licjax.errors import LicjaxError

MAX_PIXELS = 250_000_000


def check_pixel_limit(height: int, width: int, max_pixels: int = MAX_PIXELS) -> None:
    """Refuses a size that is empty or has more than `max_pixels` pixels."""
    if height < 1 or width < 1:
        raise LicjaxError(f"the image is empty ({width}x{height}); give one with at least one pixel")
    pixels = int(height) * int(width)
    if pixels > max_pixels:
        raise over_limit(f"{width}x{height} is {pixels:,} pixels", max_pixels)


def over_limit(size: str, max_pixels: int) -> LicjaxError:
    return LicjaxError(f"{size}, over the limit of {max_pixels:,}; raise it with --max-pixels")
