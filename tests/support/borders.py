"""A contract for import-linter: the modules of a package are for that package alone."""

from importlinter import Contract, ContractCheck, output


class Borders(Contract):
    """Forbids importing a package's module from outside that package."""

    def check(self, graph, verbose):
        (root,) = self.session_options["root_packages"]
        crossings = [
            f"{importer} -> {module}"
            for module in sorted(graph.find_descendants(root))
            for importer in sorted(graph.find_modules_that_directly_import(module))
            if not (graph.find_children(module) or _is_beside(importer, module))
        ]
        return ContractCheck(kept=not crossings, metadata={"crossings": crossings})

    def render_broken_contract(self, check):
        for crossing in check.metadata["crossings"]:
            output.print_error(f"{crossing}: export the name from the package's __init__.")


def _is_beside(importer, module):
    """Tell whether `importer` is in the package of `module`, or in a package within that."""
    return f"{importer}.".startswith(module[: module.rindex(".") + 1])
