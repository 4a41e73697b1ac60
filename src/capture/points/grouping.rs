//! Which of the joined files has one point written, one after the other?

use super::alignment::{Alignment, ROTATION_OVERLAP, Relation, relation};
use super::clock::ClockMap;
use super::fit::{MAX_DELAY, MAX_DRIFT};
use super::names::FileNames;
use super::scan::Contents;
use super::shared::SharedPacket;
use super::survey::Survey;
use crate::capture::address::Host;
use crate::capture::time::{Nanos, SECOND};
use foldhash::HashSet;
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// Between two files of a point, a gap of up to this is a quiet time. A longer one may be a missing file.
pub const QUIET_GAP: Nanos = 15 * SECOND;
/// A file that nothing else ties to a point may follow one of that point's files by this much.
const LONGEST_GAP: Nanos = 60 * SECOND;

/// The way from a group's clock to that of a file of another point.
struct Tie {
    clock: ClockMap,
    /// Otherwise the two may only have the same exchange at different times.
    is_proven: bool,
}

/// Files that are taken to be of one point.
#[derive(Default)]
pub struct Group {
    pub files: Vec<usize>,
    pub contents: Contents,
    /// The hosts that are surely nearer to it than to another point.
    near: HashSet<Host>,
    /// By a file of another point that it shares packets with.
    aligned_with: BTreeMap<usize, Tie>,
    /// The files that have some of its packets at nearly the same recorded time, too few to be aligned.
    beside: HashSet<usize>,
}

impl Group {
    pub fn of(survey: &Survey, files: Vec<usize>) -> Self {
        let mut contents = Contents::default();
        files.iter().for_each(|&file| contents.add(&survey.contents[file]));
        Self { files, contents, ..Self::default() }
    }

    /// `alignment` leads from this group to a file of another point.
    fn on_aligned(&mut self, file: usize, alignment: &Alignment) {
        if alignment.is_two_way && !alignment.host_pairs.is_empty() {
            self.near.extend(&alignment.near[0]);
        }
        self.aligned_with.insert(file, Tie { clock: alignment.clock, is_proven: alignment.is_proven() });
    }

    /// Whether the two can be an earlier and a later part of what one point has written. Short files fit each other by
    /// chance, so it takes a proof to part two that follow each other closely and are named as a series.
    fn can_go_on_as(&self, other: &Self, are_named_as_series: bool) -> bool {
        let Some(overlap) = self.contents.span.zip(other.contents.span).map(|(own, its)| own.overlap(its)) else {
            return true;
        };
        let needs_proof = are_named_as_series && overlap >= -QUIET_GAP;
        let shares_flows = !self.contents.control_flows.is_disjoint(&other.contents.control_flows);
        let is_same_place = match self.near.is_empty() || other.near.is_empty() {
            true => overlap >= -LONGEST_GAP || shares_flows,
            false => !self.near.is_disjoint(&other.near) || needs_proof && shares_flows,
        };
        let counts = |tie: &&Tie| tie.is_proven || !needs_proof;
        let speaks_against = |(file, own): (&usize, &Tie)| {
            other.files.contains(file)
                || other.aligned_with.get(file).filter(counts).is_some_and(|its| {
                    let by_drift = own.clock.since.abs_diff(its.clock.since) as f64 * MAX_DRIFT;
                    own.clock.offset.abs_diff(its.clock.offset) > MAX_DELAY as u64 + by_drift as u64
                })
        };
        overlap <= ROTATION_OVERLAP
            && is_same_place
            && !self.aligned_with.iter().filter(|(_, tie)| counts(tie)).any(speaks_against)
            && !other.files.iter().any(|file| self.beside.contains(file))
    }

    fn absorb(&mut self, other: Self) {
        self.files.extend(other.files);
        self.contents.add(&other.contents);
        self.near.extend(other.near);
        self.aligned_with.extend(other.aligned_with);
        self.beside.extend(other.beside);
    }
}

/// Joins the files that follow each other, those with the shortest gap first, unless their packets speak against it.
pub fn group_files(survey: &Survey, names: &FileNames<'_>) -> Vec<Group> {
    let count = survey.contents.len();
    let mut groups: BTreeMap<_, _> = (0..count).map(|file| (file, Group::of(survey, vec![file]))).collect();
    let mut overlapping = Vec::new();
    let mut aligned = Vec::new();
    for (&files, comparison) in &survey.comparisons {
        match relation(comparison.clone(), files.map(|file| &survey.contents[file])) {
            Relation::SamePoint => overlapping.push(files),
            Relation::Aligned(alignment) => aligned.push((files, alignment)),
            Relation::Unrelated | Relation::Unalignable => {
                let spans = survey.contents[files[0]].span.zip(survey.contents[files[1]].span);
                let is_close =
                    |it: &SharedPacket| it.likeness().has_same_flow && (1..=MAX_DELAY).contains(&it.gap().abs());
                if spans.is_some_and(|(first, second)| first.overlap(second) > 0)
                    && comparison.shared.iter().any(is_close)
                {
                    for side in 0..2 {
                        groups.entry(files[side]).and_modify(|group| _ = group.beside.insert(files[1 - side]));
                    }
                }
            }
        }
    }
    // A test that repeats an exchange makes files fit each other that are of different times.
    let proven: HashSet<_> = aligned.iter().filter(|(_, it)| it.is_proven()).flat_map(|&(files, _)| files).collect();
    aligned.retain(|(files, alignment)| alignment.is_proven() || !files.iter().all(|file| proven.contains(file)));
    for ([first, second], alignment) in aligned {
        groups.entry(first).and_modify(|group| group.on_aligned(second, &alignment));
        groups.entry(second).and_modify(|group| group.on_aligned(first, &alignment.reversed()));
    }
    let mut group_of = Vec::from_iter(0..count);
    let forced = overlapping.into_iter().map(|files| (files, true));
    for (files, is_forced) in forced.chain(successions(survey, names).into_iter().map(|files| (files, false))) {
        let [kept, joining] = files.map(|file| group_of[file]);
        if kept != joining
            && (is_forced || groups[&kept].can_go_on_as(&groups[&joining], names.likeness(files).is_some()))
            && let Some(joining) = groups.remove(&joining)
        {
            joining.files.iter().for_each(|&file| group_of[file] = kept);
            groups.entry(kept).and_modify(|group| group.absorb(joining));
        }
    }
    groups.into_values().collect()
}

/// Each file with some that begin after its end, by the likeness of their names, and then by the gap between the two.
/// Where gaps are alike, as when points rotate at the same moment, those come first that have the same flows. A file
/// without frames goes with any.
fn successions(survey: &Survey, names: &FileNames<'_>) -> Vec<[usize; 2]> {
    /// More than the points that rotate their files at one time.
    const NEXT_FILES: usize = 64;
    let spans = survey.contents.iter().enumerate().filter_map(|(file, contents)| Some((file, contents.span?)));
    let mut by_start = Vec::from_iter(spans);
    by_start.sort_by_key(|(_, span)| span.start);
    let mut pairs = Vec::new();
    for &(file, span) in &by_start {
        let later = by_start.partition_point(|(_, next)| next.start < span.end.saturating_sub(ROTATION_OVERLAP));
        let following = by_start[later..].iter().take(NEXT_FILES);
        pairs.extend(following.map(|&(next, its_span)| {
            let gap = its_span.start.abs_diff(span.end);
            let [own, its] = [file, next].map(|file| &survey.contents[file].control_flows);
            let likeness = Reverse(names.likeness([file, next]).filter(|_| gap <= LONGEST_GAP as u64));
            ((likeness, (gap / MAX_DELAY as u64 + 1).ilog2(), own.symmetric_difference(its).count(), gap), [file, next])
        }));
    }
    let empty = (0..survey.contents.len()).filter(|&file| survey.contents[file].span.is_none());
    pairs.extend(
        empty.map(|file| ((Reverse(None), u32::MAX, 0, 0), [by_start.first().map_or(0, |&(first, _)| first), file])),
    );
    pairs.sort_unstable();
    pairs.into_iter().map(|(_, files)| files).collect()
}
