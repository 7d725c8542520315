# A recurrent error detector that also reads the source.
name: neural
