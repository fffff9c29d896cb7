# Two fingers for household goods. Metres and newtons.
version: 1
type: parallel
max_opening: 0.085
finger_width: 0.02
finger_thickness: 0.008
finger_length: 0.12
force: 40
palm_height: 0.05
palm_span: 0.111
palm_width: 0.03
