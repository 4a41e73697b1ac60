//! `floorcheck synth --points`: one run, as several of its parties capture it.

use super::{Failure, fail};
use crate::capture::time::Nanos;
use crate::report::text::some_of;
use crate::rule::Rule;
use crate::synth::plan::Site;
use crate::synth::{self, Plan, Recorded, SiteRecorder};
use clap::ValueEnum;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

/// `run.server.pcap` for `run.pcap`.
fn path_of(output: &Path, site: Site) -> PathBuf {
    let ending = output.extension().map_or("pcap".into(), |ending| ending.to_string_lossy());
    output.with_extension(format!("{site}.{ending}"))
}

fn sites(plan: &Plan, names: &[String]) -> Result<Vec<Site>, Failure> {
    let all = Site::all_of(plan);
    let mut sites = Vec::new();
    for name in names {
        match all.iter().find(|site| site.to_string() == *name) {
            Some(site) if sites.contains(site) => return fail(format!("--points has `{name}` twice")),
            Some(&site) => sites.push(site),
            None => return fail(format!("these calls have no party `{name}`; they have {}", some_of(&all))),
        }
    }
    Ok(sites)
}

pub fn write(plan: &Plan, names: &[String], clock_offset: Nanos, output: &Path) -> Result<Recorded, Failure> {
    if output == Path::new("-") {
        return fail("--points writes several files; name them with --output");
    }
    let rule = plan.fault.and_then(|fault| Rule::named(fault.to_possible_value()?.get_name()));
    if rule.is_some_and(|rule| rule.info().basis.is_none()) {
        return fail("with --points, --fault takes the fault of a party and not that of a capture");
    }
    let sites = sites(plan, names)?;
    let mut files = Vec::new();
    for path in sites.iter().map(|&site| path_of(output, site)) {
        let file = File::create(&path).or_else(|error| fail(format!("cannot write {}: {error}", path.display())))?;
        files.push(BufWriter::new(file));
    }
    let mut write = || {
        let with_offsets =
            sites.iter().zip(&mut files).zip((0..).map(|place: Nanos| place.saturating_mul(clock_offset)));
        let recorders = with_offsets.map(|((&site, file), offset)| SiteRecorder::new(site, offset, plan.seed, file));
        let recorded = synth::generate_at_sites(plan, io::sink(), &mut recorders.collect::<io::Result<Vec<_>>>()?)?;
        files.iter_mut().try_for_each(Write::flush).map(|()| recorded)
    };
    write().or_else(|error| fail(format!("cannot write the captures of {}: {error}", output.display())))
}
