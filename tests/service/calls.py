"""Wraps the file-system calls of this process, so that a test can watch them or make them fail."""

import io
import os

CHANGES = ("mkdir", "rename", "unlink", "rmdir", "fsync", "create")


def _path(name, folder=None):
    if isinstance(name, int):
        return os.readlink(f"/proc/self/fd/{name}")  # noqa: PTH115
    name = os.fsdecode(name)
    return name if folder is None or name.startswith("/") else f"{_path(folder)}/{name}"


def intercept(root, around):
    """Each call on a path below `root` becomes `around(kind, paths, call)`."""

    def wrap(module, name, kind):
        real = getattr(module, name)

        def wrapper(*args, **options):
            if name in ("rename", "replace"):
                folders = options.get("src_dir_fd"), options.get("dst_dir_fd")
                paths = list(map(_path, args, folders))
            elif not args or (module is io and isinstance(args[0], int)):
                return real(*args, **options)
            else:
                paths = [_path(args[0], options.get("dir_fd"))]
            if not paths[0].startswith(f"{root}/"):
                return real(*args, **options)
            mode = args[1] if len(args) > 1 else options.get("mode", "r")
            creates = kind == "open" and ("w" in mode if module is io else mode & os.O_CREAT)
            return around("create" if creates else kind, paths, lambda: real(*args, **options))

        setattr(module, name, wrapper)

    # Only a power loss could tell a real fsync from this, and waiting for the disk is slow.
    os.fsync = os.fstat
    for name in ("mkdir", "rename", "unlink", "rmdir", "fsync", "open", "stat", "listdir"):
        wrap(os, name, name)
    wrap(os, "replace", "rename")
    wrap(io, "open", "open")
