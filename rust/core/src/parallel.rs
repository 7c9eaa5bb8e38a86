//! Parallel loops that the caller can interrupt.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

/// The context of one call into the core. It runs loops on the thread pool and polls for
/// interrupts.
pub struct Work<'a> {
    should_stop: &'a dyn Fn() -> bool,
}

impl<'a> Work<'a> {
    /// Makes a context that polls `should_stop` often, and only on the calling thread.
    #[must_use]
    pub fn new(should_stop: &'a dyn Fn() -> bool) -> Self {
        Self { should_stop }
    }

    /// Fails if the caller has asked to stop.
    pub(crate) fn check(&self) -> Result<()> {
        if (self.should_stop)() { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Runs `job` on each item, on several threads if `parallel`. The calling thread takes items
    /// too, so that the work starts at once and an interrupt is noticed between items.
    pub(crate) fn each<I: Iterator + Send>(
        &self,
        parallel: bool,
        items: I,
        job: impl Fn(I::Item) + Sync,
    ) -> Result<()> {
        let items = Mutex::new(items);
        let stopped = AtomicBool::new(false);
        let next = || items.lock().ok().filter(|_| !stopped.load(Relaxed))?.next();
        let run_here = || {
            while let Some(item) = next() {
                job(item);
                self.check().inspect_err(|_| stopped.store(true, Relaxed))?;
            }
            Ok(())
        };
        let Some(pool) = parallel.then(pool).flatten() else { return run_here() };
        pool.in_place_scope(|scope| {
            for _ in 1..pool.current_num_threads() {
                scope.spawn(|_| std::iter::from_fn(next).for_each(&job));
            }
            run_here()
        })
    }

    /// Like [`Self::each`], and collects the results in the order of the items.
    pub(crate) fn map<I: ExactSizeIterator + Send, T: Send>(
        &self,
        parallel: bool,
        items: I,
        job: impl Fn(I::Item) -> T + Sync,
    ) -> Result<Vec<T>> {
        let mut results: Vec<Option<T>> = (0..items.len()).map(|_| None).collect();
        self.each(parallel, items.zip(&mut results), |(item, result)| *result = Some(job(item)))?;
        Ok(results.into_iter().flatten().collect())
    }

    /// Like [`Self::map`] for jobs that each return a list, and joins the lists. Use it with chunks
    /// of items when a single item is too little work to hand to a thread.
    pub(crate) fn flat_map<I: ExactSizeIterator + Send, T: Send>(
        &self,
        parallel: bool,
        items: I,
        job: impl Fn(I::Item) -> Vec<T> + Sync,
    ) -> Result<Vec<T>> {
        Ok(self.map(parallel, items, job)?.into_iter().flatten().collect())
    }
}

/// The thread pool of this process, with `RAYON_NUM_THREADS` threads or one for each core.
///
/// Rayon's global pool would hang a forked child, which inherits the pool but none of its threads.
fn pool() -> Option<Arc<ThreadPool>> {
    static POOL: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);
    let mut cached = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    let process = std::process::id();
    if cached.as_ref().is_none_or(|(creator, _)| *creator != process) {
        let pool = Arc::new(ThreadPoolBuilder::new().build().ok()?);
        // Dropping the parent's pool would signal threads that this process does not have.
        std::mem::forget(cached.replace((process, pool)));
    }
    cached.as_ref().map(|(_, pool)| Arc::clone(pool))
}
