//! Keeps the two threads of a pass on a core each.
//!
//! In a virtual machine, a new thread may share its parent's core for tens of milliseconds, and waking a thread costs
//! as much as a good part of a batch.

use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant};

/// Longer than it takes to read a usual batch.
const STAY_AWAKE: Duration = Duration::from_millis(1);

/// The next item, or `None` if the sender is gone. It sleeps only once the wait turns out to be long.
pub fn receive<T>(channel: &Receiver<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        match channel.try_recv() {
            Err(TryRecvError::Empty) if start.elapsed() < STAY_AWAKE => std::thread::yield_now(),
            result => return result.or_else(|_| channel.recv()).ok(),
        }
    }
}

/// Gives what a new thread calls to leave the core of this one. The scheduler may move it anywhere afterwards.
#[cfg(target_os = "linux")]
pub fn step_aside() -> impl FnOnce() + Send {
    use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
    let taken = sched_getcpu();
    move || {
        let Some(allowed) = sched_getaffinity(None).ok().filter(|_| taken < CpuSet::MAX_CPU) else { return };
        let mut others = allowed;
        others.unset(taken);
        // It fails where there is no other core.
        sched_setaffinity(None, &others).and_then(|()| sched_setaffinity(None, &allowed)).ok();
    }
}

#[cfg(not(target_os = "linux"))]
pub fn step_aside() -> impl FnOnce() + Send {
    || {}
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::thread;

    #[test]
    fn an_item_may_come_after_the_receiver_has_gone_to_sleep() {
        let (sender, receiver) = std::sync::mpsc::channel();
        sender.send(1).unwrap();
        thread::spawn(move || {
            thread::sleep(20 * STAY_AWAKE);
            sender.send(2).unwrap();
        });
        assert_eq!([(); 3].map(|()| receive(&receiver)), [Some(1), Some(2), None]);
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_thread_that_has_stepped_aside_may_still_run_wherever_it_could() {
        use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
        let cores_afterwards = |allowed| {
            sched_setaffinity(None, &allowed).unwrap();
            step_aside()();
            sched_getaffinity(None).unwrap()
        };
        let (all, mut one) = (sched_getaffinity(None).unwrap(), CpuSet::new());
        one.set(sched_getcpu());
        assert_eq!([one, all].map(cores_afterwards), [one, all]);
    }
}
