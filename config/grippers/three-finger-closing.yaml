# A centric hand that grips from outside. Metres and newtons.
version: 1
type: three_finger_closing
max_opening: 0.06
finger_width: 0.008
finger_thickness: 0.005
finger_length: 0.08
force: 15
palm_height: 0.05
palm_span: 0.08
