//! `dqf._native`, the compiled half of the Python package. The other half is in `python/dqf`.

mod arguments;
mod attributes;
mod backup;
mod command;
mod error;
mod events;
mod exclusions;
mod files;
mod filters;
mod fork;
mod gil;
mod ids;
mod index;
mod long_call;
mod names;
mod replace;
mod search;
mod unconverted;

use pyo3::prelude::*;

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[global_allocator]
static ALLOCATOR: dqf_base::MappingAllocator = dqf_base::MappingAllocator;

// Nothing tests the module without the GIL, so free-threaded Python is told to turn that on.
#[pymodule(gil_used = true)]
mod _native {
    #[pymodule_export]
    use crate::arguments::column_order;
    #[pymodule_export]
    use crate::attributes::instant;
    #[pymodule_export]
    use crate::backup::{backup, restore};
    #[pymodule_export]
    use crate::command::run_command;
    #[pymodule_export]
    use crate::events::{collect_events, deliver_events};
    #[pymodule_export]
    use crate::files::read_vectors;
    #[pymodule_export]
    use crate::filters::Filter;
    #[pymodule_export]
    use crate::fork::{after_fork, before_fork};
    #[pymodule_export]
    use crate::index::Index;
    #[pymodule_export]
    use crate::replace::{Replacing, sync_folder};

    #[pymodule_export]
    #[allow(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
