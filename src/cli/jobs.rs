//! The threads of a run. A run over one file starts none.

use super::{Failure, fail};
use rayon::prelude::*;
use std::num::NonZeroUsize;

/// As `--jobs` asks, or one for each core.
pub fn count(asked: Option<NonZeroUsize>) -> usize {
    asked.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get)
}

/// Sizes rayon's global pool, which also renders the report. The calling thread is one of them.
pub fn start(asked: Option<NonZeroUsize>, files: usize) -> Result<(), Failure> {
    if files < 2 {
        return Ok(());
    }
    // At 0 rayon goes by `RAYON_NUM_THREADS`, or else by the cores.
    let threads = asked.map_or(0, |jobs| jobs.get().min(files));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).use_current_thread();
    pool.build_global().or_else(|error| fail(format!("cannot start the jobs: {error}")))
}

/// The results of `work` on each file, in their order whatever the number of threads.
pub fn map<T: Sync, R: Send>(files: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    match files {
        [] | [_] => files.iter().map(work).collect(),
        // Any one file may be the large one, so none waits behind another.
        _ => files.par_iter().with_max_len(1).map(&work).collect(),
    }
}
