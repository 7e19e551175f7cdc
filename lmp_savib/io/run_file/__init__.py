"""The run file: its layout, writer and reader."""

from .hdf5 import load_h5py

load_h5py()  # before any module here imports it
