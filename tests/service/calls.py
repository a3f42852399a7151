"""Wraps the file-system calls of this process, so that a test can watch them or make them fail."""

import io
import os
from pathlib import Path

CHANGES = ("mkdir", "rename", "unlink", "rmdir", "fsync", "create")


def _path(name, folder=None):
    if isinstance(name, int):
        return str(Path(f"/proc/self/fd/{name}").readlink())
    return str(Path(Path.cwd() if folder is None else _path(folder), os.fsdecode(name)))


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

    for name in ("mkdir", "rename", "unlink", "rmdir", "fsync", "open", "stat", "listdir"):
        wrap(os, name, name)
    wrap(os, "replace", "rename")
    wrap(io, "open", "open")
