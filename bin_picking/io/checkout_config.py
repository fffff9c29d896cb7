"""The cell file's `checkout` section."""

from bin_picking.io.settings import Settings


class CheckoutConfig(Settings):
    pass
