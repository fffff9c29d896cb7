"""The cell file's `recording` section."""

from bin_picking.io.settings import Settings


class RecordingConfig(Settings):
    pass
