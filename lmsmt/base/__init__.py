"""What everything else stands on: tensors, files, processes, options and errors. It knows no translation."""
