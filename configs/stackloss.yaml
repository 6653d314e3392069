# A small regression whose likelihood has a pole for nu below 8/13.
data: ../sample_data/stackloss.csv
y: stack_loss
x: [air_flow, water_temp, acid_conc]
