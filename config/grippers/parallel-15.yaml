# Two fine fingers for parts of about 10 mm. Metres and newtons.
version: 1
type: parallel
max_opening: 0.015
finger_width: 0.0036
finger_thickness: 0.0015
finger_length: 0.024
force: 4
palm_height: 0.03
palm_span: 0.021
palm_width: 0.01
