"""The steps of reading a barcode. `perception.barcodes` puts them together."""
