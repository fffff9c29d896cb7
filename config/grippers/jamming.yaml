# A bag of grains that hardens under vacuum. Metres and newtons.
version: 1
type: jamming
pad_diameter: 0.04
stem_length: 0.10
compliance: 0.015
force: 10
palm_height: 0.05
palm_span: 0.04
