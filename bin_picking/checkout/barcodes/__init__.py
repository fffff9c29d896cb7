"""Reading EAN-13 and UPC-A codes in a picture."""
