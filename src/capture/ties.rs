//! Orders frames that have the same time, on a coarse clock or from several interfaces. The file's order among them
//! means little.

use super::datagram::{ContentKind, Datagram};
use super::time::{MILLI, Nanos};

/// Frames of one time that are ordered together. Further ones follow as a group of their own.
pub const MAX_TIED: usize = 256;

/// Whether this can be a time of a clock that counts in milliseconds.
pub fn is_coarse(time: Nanos) -> bool {
    time % MILLI == 0
}

/// The indices of tied frames, in the order of the file, except that a message comes before the answer that it
/// `provokes` and what was sent along with that. Each host's packets stay in their order.
pub fn order(frames: &[Option<(Datagram<'_>, ContentKind)>], provokes: fn(&[u8], &[u8]) -> bool) -> Vec<usize> {
    let control = |index: usize| frames[index].as_ref().filter(|it| it.1 == ContentKind::Control).map(|it| &it.0);
    let cause = |index: usize| {
        let answer = control(index)?;
        let is_cause = |&other: &usize| {
            control(other)
                .is_some_and(|it| (it.dst, it.src) == (answer.src, answer.dst) && provokes(it.payload, answer.payload))
        };
        (0..index).rev().chain(index + 1..frames.len()).find(is_cause)
    };
    let mut pending: Vec<usize> = (0..frames.len()).collect();
    let causes: Vec<_> = pending.iter().map(|&index| cause(index)).collect();
    if pending.iter().all(|&index| causes[index] < Some(index)) {
        return pending;
    }
    // A sender goes by the index of its first frame.
    let host = |index: usize| frames[index].map(|(it, _)| it.src.host);
    let senders: Vec<_> =
        (0..frames.len()).map(|index| (0..index).find(|&it| host(it) == host(index)).unwrap_or(index)).collect();
    let mut order = Vec::new();
    let mut is_done = vec![false; frames.len()];
    loop {
        // For each sender: whether its next frame waits for its cause, whether any does, and that next frame.
        let mut heads = vec![None; frames.len()];
        for &index in &pending {
            let waits = causes[index].is_some_and(|cause| !is_done[cause]);
            heads[senders[index]].get_or_insert((waits, waits, index)).1 |= waits;
        }
        let Some((.., next)) = heads.into_iter().flatten().min() else { return order };
        pending.retain(|&index| index != next);
        is_done[next] = true;
        order.push(next);
    }
}
