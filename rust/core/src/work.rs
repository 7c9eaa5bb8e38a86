//! Threads, and stopping early.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

/// One call's access to the thread pool and to its caller's wish to stop.
pub struct Work<'a> {
    should_stop: &'a dyn Fn() -> bool,
}

impl<'a> Work<'a> {
    /// `should_stop` is asked often, and only on the calling thread.
    #[must_use]
    pub fn new(should_stop: &'a dyn Fn() -> bool) -> Self {
        Self { should_stop }
    }

    pub(crate) fn check(&self) -> Result<()> {
        if (self.should_stop)() { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Runs `job` on each item, on several threads if `parallel`. The calling thread takes its
    /// share, so it starts at once and can notice an interrupt between items.
    pub(crate) fn each<I: Iterator + Send>(
        &self,
        parallel: bool,
        items: I,
        job: impl Fn(I::Item) + Sync,
    ) -> Result<()> {
        let items = Mutex::new(items);
        let stopped = AtomicBool::new(false);
        let next = || items.lock().ok().filter(|_| !stopped.load(Relaxed))?.next();
        let lead = || {
            while let Some(item) = next() {
                job(item);
                self.check().inspect_err(|_| stopped.store(true, Relaxed))?;
            }
            Ok(())
        };
        let Some(pool) = parallel.then(pool).flatten() else { return lead() };
        pool.in_place_scope(|scope| {
            for _ in 1..pool.current_num_threads() {
                scope.spawn(|_| std::iter::from_fn(next).for_each(&job));
            }
            lead()
        })
    }

    /// `job(0)`, `job(1)` and so on, in that order whichever thread made them.
    pub(crate) fn map<T: Send>(
        &self,
        parallel: bool,
        count: usize,
        job: impl Fn(usize) -> T + Sync,
    ) -> Result<Vec<T>> {
        let mut made: Vec<Option<T>> = (0..count).map(|_| None).collect();
        self.each(parallel, made.iter_mut().enumerate(), |(index, slot)| *slot = Some(job(index)))?;
        Ok(made.into_iter().flatten().collect())
    }
}

/// This process's pool, sized by `RAYON_NUM_THREADS` or the cores. Rayon's global pool would
/// hang a forked child, which inherits the pool but none of its threads.
fn pool() -> Option<Arc<ThreadPool>> {
    static POOL: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);
    let mut known = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    let process = std::process::id();
    if known.as_ref().is_none_or(|(owner, _)| *owner != process) {
        let fresh = Arc::new(ThreadPoolBuilder::new().build().ok()?);
        std::mem::forget(known.replace((process, fresh)));
    }
    known.as_ref().map(|(_, pool)| Arc::clone(pool))
}
