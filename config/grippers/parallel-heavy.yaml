# Thick, short fingers under a wide palm, for parts of a kilogram. Metres and newtons.
version: 1
type: parallel
max_opening: 0.085
finger_width: 0.022
finger_thickness: 0.012
finger_length: 0.06
force: 120
palm_height: 0.09
palm_span: 0.13
palm_width: 0.06
