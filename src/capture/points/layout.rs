//! How do the points of joined files stand to each other, and which file has a frame?
//!
//! Frame numbers run on through the points, the hub first, so that a number says in which file it is.

use super::alignment::{Alignment, Relation, relation};
use super::clock::ClockMap;
use super::grouping::{Group, QUIET_GAP, group_files};
use super::names::FileNames;
use super::scan::{Files, TimeSpan};
use super::shared::Comparison;
use super::survey::Survey;
use crate::capture::address::Host;
use crate::capture::datagram::{FlowId, IsMessage};
use crate::capture::time::{MILLI, Nanos};
use foldhash::HashSet;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::PathBuf;

/// Two points that a packet passes within this time are at the two interfaces of its relay.
const RELAYING_TIME: Nanos = 5 * MILLI;

pub struct PointFile {
    pub path: PathBuf,
    /// Its place among the files as they were given.
    pub given_as: usize,
    /// The recorded time of its first frame.
    start: Option<Nanos>,
    /// The numbers of its frames. `None` if they alternate with those of another file.
    pub numbers: Option<Range<u64>>,
}

pub struct CapturePoint {
    /// In time order.
    pub files: Vec<PointFile>,
    /// From its clock to the common one, which is the hub's.
    pub clock: ClockMap,
    /// The point by which its clock was aligned, which is of a higher rank or was aligned before.
    pub parent: Option<usize>,
    /// The first point of the chain of its parents. Only points with the same root have clocks that can be compared.
    pub root: usize,
    /// It has the traffic of another point and could not be aligned with that, so it is not read.
    pub is_left_out: bool,
    /// Some packets pass both this point and another.
    pub is_in_line: bool,
    /// The frames of the points before it.
    pub frames_before: u64,
    /// When it was capturing, on the common clock.
    capturing: Vec<TimeSpan>,
    pub(super) has_media: bool,
    /// The first flows on which it has control packets.
    pub(super) control_flows: HashSet<FlowId>,
}

impl CapturePoint {
    fn of(group: &Group, index: usize, frames_before: u64, survey: &Survey, all: Files<'_>) -> Self {
        let span_of = |file: usize| survey.contents[file].span;
        let mut in_order = group.files.clone();
        in_order.sort_by_key(|&file| (span_of(file).map(|span| span.start), &all.paths[file]));
        let mut files = Vec::new();
        let mut capturing: Vec<TimeSpan> = Vec::new();
        let mut next_number = frames_before + 1;
        for (place, &file) in in_order.iter().enumerate() {
            let numbers = next_number..next_number + survey.contents[file].frames;
            next_number = numbers.end;
            let next_span = in_order.get(place + 1).and_then(|&next| span_of(next));
            let mut neighbours = capturing.last().copied().into_iter().chain(next_span);
            let is_apart =
                span_of(file).is_some_and(|span| neighbours.all(|it| it.end <= span.start || span.end <= it.start));
            files.push(PointFile {
                path: all.paths[file].clone(),
                given_as: file,
                start: span_of(file).map(|span| span.start),
                numbers: is_apart.then_some(numbers),
            });
            match (capturing.last_mut(), span_of(file)) {
                (Some(last), Some(span)) if last.overlap(span) >= -QUIET_GAP => *last = last.with(span),
                (_, span) => capturing.extend(span),
            }
        }
        let clock = ClockMap::default();
        Self {
            files,
            clock,
            parent: None,
            root: index,
            is_left_out: false,
            is_in_line: false,
            frames_before,
            capturing,
            has_media: group.contents.has_media,
            control_flows: group.contents.control_flows.clone(),
        }
    }

    pub fn is_capturing(&self, from: Nanos, until: Nanos) -> bool {
        let later = self.capturing.partition_point(|span| span.end < until);
        self.capturing.get(later).is_some_and(|span| span.start <= from)
    }

    /// Whether it has stopped capturing before `until`, and had not gone on by the time `from`.
    pub fn has_stopped(&self, from: Nanos, until: Nanos) -> bool {
        let ended = self.capturing.partition_point(|span| span.end < until);
        ended > 0 && self.capturing.get(ended).is_none_or(|next| next.start > from)
    }

    /// Whether it neither starts nor stops capturing between two times.
    pub(super) fn is_steady(&self, from: Nanos, until: Nanos) -> bool {
        self.is_capturing(from, until) || self.span_near(from, until).is_none()
    }

    /// The latest stretch of capturing that has a part between two times.
    pub(super) fn span_near(&self, from: Nanos, until: Nanos) -> Option<TimeSpan> {
        self.capturing[..self.capturing.partition_point(|span| span.start <= until)]
            .last()
            .copied()
            .filter(|span| span.end >= from)
    }

    pub fn start(&self) -> Option<Nanos> {
        self.capturing.first().map(|span| span.start)
    }

    /// The file that it was writing at a time on the common clock.
    pub fn name_at(&self, time: Nanos) -> String {
        let begun = self.files.iter().rfind(|file| file.start.is_some_and(|start| self.clock.apply(start) <= time));
        begun.unwrap_or(&self.files[0]).path.display().to_string()
    }
}

pub struct Layout {
    /// By rank, the hub first. One if the files are rotated, or have nothing to do with each other.
    pub points: Vec<CapturePoint>,
    /// Has each pair in both orders.
    alignments: BTreeMap<[usize; 2], Alignment>,
}

impl Layout {
    pub fn of(files: Files<'_>, is_message: IsMessage) -> Self {
        let survey = Survey::of(files, is_message);
        let mut groups = group_files(&survey, &FileNames::of(files.paths));
        let mut relations = relate(&survey, &groups);
        if relations.is_empty() {
            groups = vec![Group::of(&survey, Vec::from_iter(0..files.paths.len()))];
        } else {
            rank(&mut groups, &relations);
            relations = relate(&survey, &groups);
        }
        let mut layout = Self { points: Vec::new(), alignments: BTreeMap::new() };
        let mut conflicts = BTreeSet::new();
        for ([first, second], relation) in relations {
            if let Relation::Aligned(alignment) = relation {
                layout.alignments.insert([second, first], alignment.clone().reversed());
                layout.alignments.insert([first, second], alignment);
            } else {
                conflicts.extend([[first, second], [second, first]]);
            }
        }
        let mut frames_before = 0;
        for (index, group) in groups.iter().enumerate() {
            layout.points.push(CapturePoint::of(group, index, frames_before, &survey, files));
            frames_before += group.contents.frames;
        }
        layout.set_clocks(&conflicts);
        for point in 0..layout.points.len() {
            let is_in_line = layout.in_line_with(point).next().is_some();
            layout.points[point].is_in_line = is_in_line;
        }
        layout
    }

    /// Aligns each point by one that is aligned already, and if it can by one whose packets it sees.
    fn set_clocks(&mut self, conflicts: &BTreeSet<[usize; 2]>) {
        let mut placed = Vec::new();
        let mut waiting = BTreeSet::from_iter(0..self.points.len());
        while let Some(&highest) = waiting.first() {
            let pairs = placed.iter().flat_map(|&parent| waiting.iter().map(move |&point| [point, parent]));
            let aligned = pairs.filter_map(|pair| Some((pair, self.alignments.get(&pair)?)));
            let best = aligned.min_by_key(|(_, alignment)| alignment.host_pairs.is_empty());
            let index = best.map_or(highest, |([point, _], _)| point);
            if let Some(([_, parent], alignment)) = best {
                self.points[index].clock = alignment.clock.then(self.points[parent].clock);
                self.points[index].parent = Some(parent);
                self.points[index].root = self.points[parent].root;
            }
            let point = &mut self.points[index];
            point.is_left_out = best.is_none() && placed.iter().any(|&other| conflicts.contains(&[index, other]));
            for span in &mut point.capturing {
                *span = span.on(point.clock);
            }
            waiting.remove(&index);
            placed.extend((!point.is_left_out).then_some(index));
        }
    }

    pub(super) fn alignment(&self, first: usize, second: usize) -> Option<&Alignment> {
        self.alignments.get(&[first, second])
    }

    /// The other points that see packets of this one, each with the alignment from this one to it.
    pub(super) fn in_line_with(&self, point: usize) -> impl Iterator<Item = (usize, &Alignment)> {
        let of_point = self.alignments.range([point, 0]..[point + 1, 0]).map(|(&[_, other], it)| (other, it));
        of_point.filter(|&(other, alignment)| !alignment.host_pairs.is_empty() && !self.points[other].is_left_out)
    }

    /// The relays that lie between two points, and have no point close to them.
    pub fn distant_relays(&self) -> HashSet<Host> {
        let has_point =
            |host: &Host| self.alignments.values().any(|it| !it.host_pairs.is_empty() && it.near[0].contains(host));
        let far_apart = self
            .alignments
            .values()
            .filter(|it| it.host_pairs.is_empty() && (it.delay > RELAYING_TIME || !it.is_two_way));
        far_apart.flat_map(|alignment| &alignment.relays).copied().filter(|host| !has_point(host)).collect()
    }

    /// The point whose files have a frame.
    pub fn point_of(&self, frame: u64) -> usize {
        self.points.partition_point(|point| point.frames_before < frame).saturating_sub(1)
    }

    /// The file that has a frame, and the frame's number there.
    pub fn source_of(&self, frame: u64) -> Option<(&PointFile, u64)> {
        let mut files = self.points.iter().flat_map(|point| &point.files);
        files.find_map(|file| Some((file, frame + 1 - file.numbers.as_ref().filter(|it| it.contains(&frame))?.start)))
    }
}

/// The pairs of groups that are aligned or cannot be, the lower index first.
fn relate(survey: &Survey, groups: &[Group]) -> BTreeMap<[usize; 2], Relation> {
    let mut group_of = vec![0; survey.contents.len()];
    for (index, group) in groups.iter().enumerate() {
        group.files.iter().for_each(|&file| group_of[file] = index);
    }
    let mut of_groups: BTreeMap<[usize; 2], Comparison> = BTreeMap::new();
    for (files, comparison) in &survey.comparisons {
        let [first, second] = files.map(|file| group_of[file]);
        let in_order = comparison.shared.iter().map(|&packet| if first < second { packet } else { packet.reversed() });
        let sum = of_groups.entry([first.min(second), first.max(second)]).or_default();
        sum.shared.extend(in_order);
        sum.differ_in_group |= comparison.differ_in_group;
    }
    let pairs = (0..groups.len()).flat_map(|second| (0..second).map(move |first| [first, second]));
    let relation_of = |pair: [usize; 2]| {
        (pair, relation(of_groups.remove(&pair).unwrap_or_default(), pair.map(|index| &groups[index].contents)))
    };
    pairs.map(relation_of).filter(|(_, it)| matches!(it, Relation::Aligned(_) | Relation::Unalignable)).collect()
}

/// Puts first the group that has the most flows, or else is nearest to the hosts that send the most control packets.
fn rank(groups: &mut Vec<Group>, relations: &BTreeMap<[usize; 2], Relation>) {
    let mut control_sent = vec![0; groups.len()];
    for (pair, relation) in relations {
        if let Relation::Aligned(alignment) = relation {
            (0..2).for_each(|side| control_sent[pair[side]] += alignment.control_sent[side]);
        }
    }
    let mut ranked = Vec::from_iter(groups.drain(..).zip(control_sent));
    // A point that lacks one direction of a path, because the network has lost it, does not rank lower for that.
    ranked.sort_by_key(|(group, sent)| Reverse((group.contents.control_flow_count.div_ceil(2), *sent)));
    groups.extend(ranked.into_iter().map(|(group, _)| group));
}
