//! Times two capture points together against the same two files apart, and shows that length costs no memory.

use crate::timing::{Race, command, time};
use crate::{FLOOR_ONLY, Lab, MEDIA, heading, peak_mib_of, sync};
use std::fs;

impl Lab<'_> {
    pub fn points(&self) {
        heading("Capture | Second point | Jobs | Apart | Joined | Ratio | Peak MiB | Ten times as long");
        for (workload, second, shape) in [
            (MEDIA, "One client of each of 100 calls", "--calls 100"),
            (FLOOR_ONLY, "One client of each of 100 calls", "--calls 100"),
            (MEDIA, "One client of a call of 300", "--participants 300"),
        ] {
            let files = ["server", "client"].map(|site| self.folder.join(format!("run.{site}.pcap")));
            let write = |seconds: u32| {
                let options = format!(
                    "{shape} --duration {seconds}s {} --points server,client --clock-offset 1h",
                    workload.options
                );
                time(&mut command(self.binary, &format!("synth {options} -o"), &[&self.folder.join("run.pcap")]));
                sync();
            };
            let check = |options: &str| command(self.binary, &format!("check {options}"), &[&files[0], &files[1]]);
            write(10 * workload.seconds);
            let long_peak = peak_mib_of(&check("--join"));
            write(workload.seconds);
            let peak = peak_mib_of(&check("--join"));
            for jobs in [1, 2] {
                let race = Race::run(self.rounds, ["", "--join"].map(|join| check(&format!("--jobs {jobs} {join}"))));
                let [apart, joined] = race.medians();
                let ratio = race.spread(|[apart, joined]| joined / apart);
                let name = workload.name;
                println!(
                    "| {name} | {second} | {jobs} | {apart:.3} s | {joined:.3} s | {ratio} | {peak:.1} | {long_peak:.1} |"
                );
            }
            files.iter().for_each(|file| fs::remove_file(file).unwrap());
        }
    }
}
