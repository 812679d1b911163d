"""Reading measurements: from files, frames, arrays and PEtab problems to a `Record` for each run.

The steps, in order: `table` loads raw columns, `layout` finds the time column and the table's
layout, `times` converts the times, `headers` and `roles` match columns to the model, and `cells`
converts the values. `columns` runs these steps, and `records` adds the noise.
"""
