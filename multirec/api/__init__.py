"""The public functions, which join the layers below. Import them from `multirec`."""
