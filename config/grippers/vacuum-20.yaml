# One bellows cup for cartons and tins. Metres and pascals.
version: 1
type: vacuum
pad_diameter: 0.02
compliance: 0.008
stem_length: 0.18
pressure: 60000
palm_height: 0.05
palm_span: 0.04
