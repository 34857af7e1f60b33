//! The fuzz targets, without the fuzzer: their seeds, seeded mutations of them, and past findings.

mod seeds;
mod targets;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

const MUTANTS: usize = 1500;
const NASTY: [&[u8]; 10] =
    [b"0", b"-1", b"4294967295", b"99999999999999999999", b"\"", b"<", b"%", b";", b"\xFF\0", "é".as_bytes()];

fn mutant(seeds: &[Vec<u8>], dice: &mut StdRng) -> Vec<u8> {
    let mut input = seeds.choose(dice).unwrap().clone();
    for _ in 0..dice.random_range(1..4) {
        let start = dice.random_range(0..=input.len());
        let place = start..input.len().min(start + dice.random_range(0..6));
        let other = seeds.choose(dice).unwrap();
        let new = match dice.random_range(0..4) {
            0 => Vec::new(),
            1 => vec![dice.random()],
            2 => NASTY.choose(dice).unwrap().to_vec(),
            _ => other
                .iter()
                .skip(dice.random_range(0..other.len()))
                .take(dice.random_range(1..60))
                .copied()
                .collect(),
        };
        input.splice(place, new);
    }
    input
}

#[test]
fn no_mutation_of_a_good_input_does_harm() {
    for target in seeds::all() {
        let mut dice = StdRng::seed_from_u64(4475);
        let mutants: Vec<_> = (0..MUTANTS).map(|_| mutant(&target.seeds, &mut dice)).collect();
        for input in target.seeds.iter().chain(&mutants) {
            let is_harmless = std::panic::catch_unwind(|| (target.run)(input)).is_ok();
            assert!(is_harmless, "the target {} failed on b\"{}\"", target.name, input.escape_ascii());
        }
    }
}

#[test]
fn a_long_rule_of_wide_characters_is_imported() {
    targets::importers(format!("(*<{}>X)", "€".repeat(60)).as_bytes());
}

#[test]
fn an_insertion_that_makes_no_number_is_left_out() {
    for rule in ["<+>", "<:+>", "x<:+1>x", "<:1><:+2>", &format!("<:{}>", "1".repeat(65))] {
        targets::importers(format!("({rule}|2x)").as_bytes());
    }
}
