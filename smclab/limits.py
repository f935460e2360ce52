"""The limits on what is accepted. Each is far above real use; `docs/operations.md` lists them."""

STUDY_BYTES = 1_000_000
DATASET_BYTES = 200_000_000
DATASET_COLUMNS = 5_000
PACKED_CELLS = 50_000_000  # of an xlsx or Parquet file
UNPACKED_BYTES = 1_000_000_000
STEPS = 50_000_000  # of a calendar
FORECAST_STEPS = 10_000
NESTING = 32
VALUES = 100_000  # in a study file, with YAML's aliases written out
CELLS = 10_000
FITS = 20_000_000
CURVE_POINTS = 10_000
QUANTITIES = 10_000  # of one fit of a user's method
FIT_POINTS = 1_000_000  # in its curves
FIT_MEMORY = 4_000_000_000
WAITING_STUDIES = 1_000
