"""Which code made a result: digests for the stage cache, plugins, and the record that a run keeps."""
