"""The stages one at a time, with their outputs as files, for `dvc repro`."""
