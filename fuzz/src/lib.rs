//! The targets and their seeds live with the simulation, whose tests run them too.

#![allow(dead_code, unused_imports, reason = "the targets use a part of the simulation")]

#[path = "../../tests/sim/fuzzing/seeds.rs"]
mod seeds;
#[path = "../../tests/sim/fuzzing/targets.rs"]
pub mod targets;
#[path = "../../tests/sim/world/mod.rs"]
mod world;

#[path = "../../tests/support"]
mod support {
    pub mod message;
    pub mod signal;
    pub mod telephone;
}

/// Writes a target's seeds into its corpus.
pub fn sow(name: &str) {
    let corpus = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(name);
    let target = seeds::all().into_iter().find(|target| target.name == name).expect("a target of that name");
    for (number, seed) in target.seeds.iter().enumerate() {
        std::fs::write(corpus.join(format!("seed-{number}")), seed).expect("a corpus that can be written");
    }
}
