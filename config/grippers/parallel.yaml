# Two slim fingers for small parts. Metres and newtons.
version: 1
type: parallel
max_opening: 0.05
finger_width: 0.012
finger_thickness: 0.005
finger_length: 0.08
force: 20
palm_height: 0.05
palm_span: 0.07
palm_width: 0.03
