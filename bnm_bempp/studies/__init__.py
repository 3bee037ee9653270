"""Many solves: sweeps over frequency, backscatter and HRTFs."""
