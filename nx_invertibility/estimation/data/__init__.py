"""Reading measurements: from files, frames, arrays and PEtab problems to a `Record` for each run.

The steps, in order: `table` loads raw columns, `time_column` finds the times, `layout` detects the
layout, `times` converts the times, `headers` and `roles` match columns to the model, and `cells`
converts the values. `columns` runs these steps, and `records` adds the noise.
"""
