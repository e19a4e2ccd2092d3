"""The model `jpeg`, which codes a JPEG file's coefficients so that its very bytes come back."""
