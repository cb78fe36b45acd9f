from sparsebox._core.methods.method import BoxMethod

class ProjectedInterior(BoxMethod):
    only_asa: bool
