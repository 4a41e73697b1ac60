//! One self-contained page. The data goes in as JSON, and the page's script draws it using text nodes only.

use super::chart::Chart;
use super::check::FileReport;
use super::stats::Figures;
use serde::Serialize;
use std::io::{self, Write};

/// All that the page shows of one capture.
#[derive(Serialize)]
pub struct Section<'a> {
    pub report: &'a FileReport,
    pub figures: &'a Figures,
    pub charts: &'a [Chart],
}

pub fn write(out: &mut dyn Write, sections: &[Section<'_>]) -> io::Result<()> {
    let described = sections.iter().map(|section| (section, section.report.summary(), section.report.remarks()));
    let data = serde_json::to_string(&described.collect::<Vec<_>>())?.replace('<', "\\u003c");
    let (style, script) = (
        include_str!("html/page.css"),
        [include_str!("html/plots.js"), include_str!("html/ladder.js"), include_str!("html/page.js")],
    );
    let page = include_str!("html/page.html").replace("/*style*/", style).replace("/*script*/", &script.concat());
    let (before, after) = page.split_once("/*data*/").unwrap_or((&page, ""));
    write!(out, "{before}{data}{after}")
}
