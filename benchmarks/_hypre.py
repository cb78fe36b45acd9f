"""PETSc's options for a preconditioner. The scripts that run in the Python that has petsc4py import this."""

# hypre's advice for large problems, with one forward and one backward sweep (De Sterck and others 2008).
AGGRESSIVE = {
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": 4,
    "agg_nl": 1,
    "no_CF": True,
    "relax_type_down": "SOR/Jacobi",
    "relax_type_up": "backward-SOR/Jacobi",
}


def preconditioner_options(name: str) -> dict[str, object]:
    """`name` is one of PETSc's types, or "aggressive" for hypre with those settings."""
    if name != "aggressive":
        return {"pc_type": name}
    return {"pc_type": "hypre", **{f"pc_hypre_boomeramg_{key}": value for key, value in AGGRESSIVE.items()}}
