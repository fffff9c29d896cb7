# A centric hand that grips a bore from inside. Metres and newtons.
version: 1
type: three_finger_opening
max_opening: 0.04
finger_width: 0.005
finger_thickness: 0.003
finger_length: 0.08
force: 10
palm_height: 0.05
palm_span: 0.056
