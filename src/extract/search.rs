//! Finds the smallest extract that has the wanted findings, and writes it.

use super::anonymise::{self, Anonymised, Survey};
use super::comparison::Differences;
use super::contents::{Comments, ExtractFrame, ExtractWriter, Numbering};
use super::draft::{Checked, Draft};
use super::frame_set::FrameSet;
use super::original::Original;
use super::selection::{Scope, Surroundings, Widening, frames_of};
use super::window::Window;
use crate::outputs::{Excerpt, Filter, Options, TempStore};
use crate::report::check::{FileReport, Finding};
use crate::rule::Rule;
use std::io::{self, Write};
use std::rc::Rc;

/// What an extract is to be of.
#[derive(Clone, Copy)]
pub enum Wanted<'a> {
    /// One finding, with at least `context` messages of its call before and after its evidence.
    Finding { finding: &'a Finding, context: usize },
    /// What the filter of the excerpt lets through.
    Excerpt,
}

pub struct Job<'a> {
    pub original: &'a dyn Original,
    pub options: &'a Options,
    /// Of an analysis that has recorded messages and frames.
    pub excerpt: &'a Excerpt<'a>,
    pub wanted: Wanted<'a>,
    pub anonymise: bool,
}

/// One window of one draft, and what `check` says of it.
struct Attempt {
    draft: Rc<Draft>,
    window: Window,
    report: FileReport,
    differences: Differences,
    widening: Option<Widening>,
}

enum Content {
    /// These frames of the original, which need neither a change nor a check.
    Copied(FrameSet),
    Checked(Box<Attempt>),
}

/// An extract that is ready to be written.
pub struct Extract<'a> {
    job: &'a Job<'a>,
    content: Content,
}

/// What an extract starts from, and what it must show.
struct Goal<'a> {
    frames: FrameSet,
    windows: Vec<Window>,
    /// `None` if only a part of each call is wanted, of which `check` may say anything.
    findings: Option<Vec<&'a Finding>>,
    /// Legs that share a floor may look like several calls in a short window.
    calls: usize,
}

impl<'a> Job<'a> {
    pub fn prepare(&'a self) -> io::Result<Extract<'a>> {
        let content = match self.wanted {
            Wanted::Finding { finding, context } => {
                Content::Checked(self.search(&self.finding_goal(finding, context)?)?)
            }
            Wanted::Excerpt if self.anonymise => Content::Checked(self.search(&self.excerpt_goal()?)?),
            Wanted::Excerpt if self.excerpt.filter.is_everything() => {
                let mut all = FrameSet::default();
                all.extend(1..=self.excerpt.report.frames);
                Content::Copied(all)
            }
            Wanted::Excerpt => Content::Copied(frames_of(self.excerpt)?),
        };
        Ok(Extract { job: self, content })
    }

    fn finding_goal(&self, finding: &'a Finding, context: usize) -> io::Result<Goal<'a>> {
        let is_expectation = finding.rule == Rule::ExpectationFailed.name();
        let call = if finding.call.is_some() { finding.call } else { self.call_near(finding.frame)? };
        let filter = Filter { calls: call.into_iter().filter(|_| !is_expectation).collect(), ..Filter::default() };
        let call = Excerpt::new(self.excerpt.report, self.excerpt.recording, &filter);
        let mut frames = frames_of(&call)?;
        frames.extend(finding.related_frames.iter().copied().chain([finding.frame]));
        // Any part of a capture would fail an expectation, and for another reason.
        let windows = if is_expectation { Window::whole() } else { Window::around(finding, &call, context)? };
        Ok(Goal { frames, windows, findings: Some(vec![finding]), calls: call.calls().count() })
    }

    /// The call of the control message that is nearest to a frame.
    fn call_near(&self, frame: u64) -> io::Result<Option<u32>> {
        let mut nearest: Option<(u64, u32)> = None;
        self.excerpt.message_calls(&mut |(at, call)| {
            nearest = nearest.into_iter().chain([(at.abs_diff(frame), call)]).min();
            Ok(())
        })?;
        Ok(nearest.map(|(_, call)| call))
    }

    fn excerpt_goal(&self) -> io::Result<Goal<'a>> {
        let has_whole_calls = Filter { calls: Vec::new(), group: None, ..self.excerpt.filter.clone() }.is_everything();
        let findings = has_whole_calls.then(|| self.excerpt.findings().filter(|it| anonymise::keeps(it)).collect());
        let calls = self.excerpt.calls().count();
        Ok(Goal { frames: frames_of(self.excerpt)?, windows: Window::whole(), findings, calls })
    }

    /// Tries the goal's own frames, and then wider and wider selections. Gives the first attempt without differences,
    /// or else the first of those with the fewest.
    fn search(&self, goal: &Goal<'_>) -> io::Result<Box<Attempt>> {
        let survey = self.anonymise.then(|| Survey::of(self.original, self.options)).transpose()?;
        let attempt = |frames: &FrameSet, widening: Option<Widening>| {
            let scope = Scope { frames, times: &self.excerpt.span };
            let draft = self.draft(scope, survey.as_ref(), widening.is_some())?;
            self.best_window(goal, draft.into(), widening)
        };
        let mut best = attempt(&goal.frames, None)?;
        if best.differences.are_none() {
            return Ok(best);
        }
        let surroundings = Surroundings::of(self.original, self.excerpt, &goal.frames)?;
        let mut tried = goal.frames.len();
        for widening in Widening::all() {
            let needs_other_calls = matches!(self.wanted, Wanted::Finding { .. }) && !best.differences.lost.is_empty();
            if best.differences.are_none() || widening.has_other_calls && !needs_other_calls {
                break;
            }
            let frames = surroundings.widened(widening)?;
            if std::mem::replace(&mut tried, frames.len()) != frames.len() {
                best = std::cmp::min_by_key(best, attempt(&frames, Some(widening))?, |it| it.differences.weight());
            }
        }
        Ok(best)
    }

    fn best_window(&self, goal: &Goal<'_>, draft: Rc<Draft>, widening: Option<Widening>) -> io::Result<Box<Attempt>> {
        let flaws = |it: &Attempt| (it.differences.weight(), it.report.calls.len().saturating_sub(goal.calls));
        let mut best: Option<Box<Attempt>> = None;
        for window in goal.windows.iter().cloned() {
            let Checked { report, original_frames } = draft.check(&window, self.options)?;
            let compare = |wanted| Differences::between(self.excerpt.report, wanted, &report, &original_frames);
            let differences = goal.findings.as_deref().map(compare).unwrap_or_default();
            let attempt = Attempt { draft: draft.clone(), window, report, differences, widening };
            best = best.into_iter().chain([attempt.into()]).min_by_key(|it| flaws(it));
            if best.as_deref().map(flaws) == Some(Default::default()) {
                break;
            }
        }
        best.ok_or_else(|| io::Error::other("an extract needs a window"))
    }

    /// Anonymised if there is a `survey`.
    fn draft(&self, scope: Scope<'_>, survey: Option<&Survey>, is_widened: bool) -> io::Result<Draft> {
        let mut frames = TempStore::default();
        let capture_times = self.excerpt.recording.origin..=self.excerpt.recording.end;
        let Some(survey) = survey else {
            let dropped = self.copy(scope, &mut |frame| {
                frames.push(&frame);
                Ok(())
            })?;
            return Ok(Draft { frames, capture_times, dropped, anonymised: None });
        };
        let mut anonymiser = anonymise::Anonymiser::new(survey, scope, is_widened, &mut frames);
        let dropped = self.original.decode(self.options, &mut anonymiser)?.dropped;
        let anonymised = Some(anonymiser.finish(self.options));
        Ok(Draft { frames, capture_times, dropped, anonymised })
    }

    /// Visits the original's frames within a scope. Gives the number of packets that the original has lost.
    fn copy(&self, scope: Scope<'_>, visit: &mut dyn FnMut(ExtractFrame) -> io::Result<()>) -> io::Result<u64> {
        let totals = self.original.read(&mut |frame, point| {
            if scope.has(frame.number, frame.time) { visit(ExtractFrame::copy_of(frame, point)) } else { Ok(()) }
        })?;
        if totals.frames < self.excerpt.report.frames {
            return Err(io::Error::other("the capture has changed while it was being read"));
        }
        Ok(totals.dropped)
    }
}

impl Extract<'_> {
    /// Gives the number of frames.
    pub fn write(&self, out: &mut dyn Write) -> io::Result<u64> {
        let comments = self.comments();
        match &self.content {
            Content::Checked(attempt) => attempt.draft.write(&attempt.window, Some(&comments), out),
            Content::Copied(frames) => {
                let mut writer = ExtractWriter::new(out, Some(&comments))?;
                let scope = Scope { frames, times: &self.job.excerpt.span };
                let dropped = self.job.copy(scope, &mut |frame| writer.write(&frame))?;
                writer.finish(dropped)
            }
        }
    }

    /// The comments of an anonymised extract come from checking that, and so know nothing but stand-ins.
    fn comments(&self) -> Comments {
        match self.attempt().filter(|_| self.job.anonymise) {
            Some(attempt) => Comments::of(&attempt.report.findings, Numbering::Extract),
            None => Comments::of(&self.job.excerpt.report.findings, Numbering::Original),
        }
    }

    fn attempt(&self) -> Option<&Attempt> {
        if let Content::Checked(attempt) = &self.content { Some(attempt) } else { None }
    }

    /// How `check` on the extract departs from what is wanted, if it does.
    pub fn differences(&self) -> Option<&Differences> {
        self.attempt().map(|it| &it.differences).filter(|it| !it.are_none())
    }

    /// What the findings have needed beyond the frames of their calls.
    pub fn widening(&self) -> Option<Widening> {
        self.attempt()?.widening
    }

    /// How many messages an anonymised extract lacks because no key has opened them.
    pub fn unopened_messages(&self) -> usize {
        let Some((attempt, anonymised)) = self.attempt().zip(self.anonymised()) else { return 0 };
        anonymised.unopened.iter().filter(|frame| attempt.window.frames.contains(frame)).count()
    }

    pub fn anonymised(&self) -> Option<&Anonymised> {
        self.attempt()?.draft.anonymised.as_ref()
    }
}
