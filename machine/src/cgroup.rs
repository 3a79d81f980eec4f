//! Finding this process's cgroup and the CPU quota that binds it.
//!
//! | Where the process runs | `/proc/self/cgroup` gives | Its directory is found |
//! | --- | --- | --- |
//! | On a host, or in a cgroup namespace | A path from the top of the mount | Under the usual mount point |
//! | In a container without that namespace | The host's path, of which only the tail is mounted | Through `mountinfo` |
//! | With an unusual mount point | Either | Through `mountinfo` |
//! | Without `/proc` | Nothing | At the usual mount point itself, as in a container |

use std::path::{Component, Path, PathBuf};

use super::file::read_kernel_text;

/// The tightest quota, in CPUs, of the process's cgroup and its visible ancestors. `root` stands for `/`.
pub(super) fn quota(root: &Path) -> Option<f64> {
    let Some(memberships) = read_kernel_text(&root.join("proc/self/cgroup")) else {
        return [Version::V2, Version::V1].into_iter().find_map(|v| v.quota(&root.join(v.usual_mount())));
    };
    let (version, path) = cpu_membership(&memberships)?;
    let usual_mount = root.join(version.usual_mount());
    let Some(cgroup) =
        Cgroup::find(&usual_mount, Path::new("/"), path).or_else(|| search_mounts(root, version, path))
    else {
        // The top of the mount is the best guess, unless the process is known to be outside it.
        return if climbs(path) { None } else { version.quota(&usual_mount) };
    };
    cgroup.path.ancestors().filter_map(|path| version.quota(&cgroup.mount.join(path))).reduce(f64::min)
}

#[derive(Clone, Copy)]
enum Version {
    V1,
    V2,
}

impl Version {
    /// Where systemd and the container runtimes mount the CPU controller. For v1 it is often a symbolic link.
    fn usual_mount(self) -> &'static str {
        match self {
            Version::V1 => "sys/fs/cgroup/cpu",
            Version::V2 => "sys/fs/cgroup",
        }
    }

    /// The quota set on one cgroup, in CPUs. No quota reads `-1` in v1 and `max` in v2.
    fn quota(self, directory: &Path) -> Option<f64> {
        let read = |name| read_kernel_text(&directory.join(name));
        let microseconds = |text: &str| text.trim().parse::<u64>().ok().filter(|&time| time > 0);
        let (runtime, period) = match self {
            Version::V1 => {
                (microseconds(&read("cpu.cfs_quota_us")?)?, microseconds(&read("cpu.cfs_period_us")?)?)
            }
            Version::V2 => {
                let text = read("cpu.max")?;
                let (runtime, period) = text.split_once(' ')?;
                (microseconds(runtime)?, microseconds(period)?)
            }
        };
        Some(runtime as f64 / period as f64)
    }
}

/// A cgroup's directory, split at the mount point, above which no ancestor can be seen.
struct Cgroup {
    mount: PathBuf,
    path: PathBuf,
}

impl Cgroup {
    /// The cgroup at `path`, if it exists in a mount that shows the hierarchy from `top` down.
    fn find(mount: &Path, top: &Path, path: &Path) -> Option<Cgroup> {
        let path = path.strip_prefix(top).ok().filter(|path| !climbs(path))?;
        let exists = mount.join(path).join("cgroup.procs").exists();
        exists.then(|| Cgroup { mount: mount.to_owned(), path: path.to_owned() })
    }
}

/// The hierarchy that holds the CPU controller, and the process's path in it. On a hybrid system v1 has it.
fn cpu_membership(memberships: &str) -> Option<(Version, &Path)> {
    let v1 = memberships.lines().find_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        names_cpu(controllers).then_some((Version::V1, Path::new(path)))
    });
    v1.or_else(|| {
        memberships.lines().find_map(|line| Some((Version::V2, Path::new(line.strip_prefix("0::")?))))
    })
}

/// Looks for the cgroup in every mount of its hierarchy, and takes the one that shows the most ancestors.
fn search_mounts(root: &Path, version: Version, path: &Path) -> Option<Cgroup> {
    let mounts = read_kernel_text(&root.join("proc/self/mountinfo"))?;
    // A line is: id parent device top mount-point options [tags] - type source super-options
    let find_in = |line: &str| {
        let (mount, filesystem) = line.split_once(" - ")?;
        let mut filesystem = filesystem.split(' ');
        let holds_cpu = match (version, filesystem.next()?) {
            (Version::V1, "cgroup") => names_cpu(filesystem.nth(1)?),
            (Version::V2, "cgroup2") => true,
            _ => false,
        };
        if !holds_cpu {
            return None;
        }
        let mut fields = mount.split(' ').skip(3).map(unescape);
        let (top, mount_point) = (fields.next()?, fields.next()?);
        Cgroup::find(&root.join(mount_point.trim_start_matches('/')), Path::new(&top), path)
    };
    mounts.lines().filter_map(find_in).max_by_key(|cgroup| cgroup.path.components().count())
}

fn names_cpu(list: &str) -> bool {
    list.split(',').any(|name| name == "cpu")
}

/// Whether a path has a `..`, as that of a cgroup outside the process's namespace does.
fn climbs(path: &Path) -> bool {
    path.components().any(|part| part == Component::ParentDir)
}

/// Undoes the four escapes of `mountinfo`. The backslash comes last, so that nothing is unescaped twice.
fn unescape(field: &str) -> String {
    field.replace(r"\040", " ").replace(r"\011", "\t").replace(r"\012", "\n").replace(r"\134", r"\")
}

#[cfg(test)]
mod tests;
