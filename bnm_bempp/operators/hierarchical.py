from .algebra import Operator  # FORWARD: this whole file, until the plugin calls boundary_operator
from .assembly import plan_operator


class HierarchicalOperator(Operator):  # FORWARD
    def __init__(self, test, trial, form, accuracy, compress=True):  # type: ignore[no-untyped-def]
        plan = plan_operator(test, trial, form, accuracy, compress)
        self._own = own = plan.build()
        self.shape, self.dtype, self.is_compressed = own.shape, own.dtype, own.is_compressed
        self._layouts, self._scale = plan.discretisation.layouts, plan.discretisation.scale
        self._stored = [(each.values, each.rows, each.columns) for each in getattr(own, "stored", [])]

    def apply(self, columns, transposed=False):  # type: ignore[no-untyped-def]
        return self._own.apply(columns, transposed)

    def near_entries(self, rows, columns):  # type: ignore[no-untyped-def]
        return self._own.near_entries(rows, columns)
