//! Joins a stage that fills items, such as batches, to one that empties them. The first may have a thread of its own.

use std::io;
use std::sync::mpsc;
use std::thread;

/// Items that may wait between two threads. They even out the times that cost one thread more than the other.
const WAITING_ITEMS: usize = 4;

/// Takes a filled item and leaves an empty one in its place. Says whether more are wanted.
pub type NextStage<'a, T> = &'a mut dyn FnMut(&mut T) -> bool;

/// Runs `first`, and gives `next` its items in their order. Fails only if the thread cannot be started.
pub fn run_stages<T: Default + Send, R: Send>(
    has_own_thread: bool,
    first: impl FnOnce(NextStage<'_, T>) -> R + Send,
    mut next: impl FnMut(&mut T) -> bool,
) -> io::Result<R> {
    if !has_own_thread {
        return Ok(first(&mut next));
    }
    let (sender, filled) = mpsc::sync_channel(WAITING_ITEMS);
    // Emptied items go back. With a new one each time, the allocator holds on to some 10 MiB more.
    let (give_back, emptied) = mpsc::channel();
    let send = move || {
        first(&mut |item| {
            let is_wanted = sender.send(std::mem::take(item)).is_ok();
            *item = emptied.try_recv().unwrap_or_default();
            is_wanted
        })
    };
    thread::scope(|scope| {
        let first = thread::Builder::new().spawn_scoped(scope, send)?;
        // Leaving the loop drops the receiver, which ends the first stage.
        for mut item in filled {
            if !next(&mut item) {
                break;
            }
            // Sending fails only if the first stage has ended, and then it needs no item.
            give_back.send(item).ok();
        }
        Ok(first.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
