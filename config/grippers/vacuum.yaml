# One bellows cup. Metres and pascals.
version: 1
type: vacuum
pad_diameter: 0.01
stem_length: 0.10
pressure: 60000
palm_height: 0.05
palm_span: 0.04
