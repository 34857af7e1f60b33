//! The manual's examples.
//!
//! A `toml` block whose first line is `# NAME` is a file. In a `console` block each line after `$` is
//! run among the files of its page so far, and must print what follows it.

use std::path::{Path, PathBuf};

use crate::desk::{Desk, PROJECT};
use crate::support::files_in;

fn pages() -> Vec<(PathBuf, String)> {
    let files = files_in(&Path::new(PROJECT).join("docs"), "md")
        .into_iter()
        .chain([Path::new(PROJECT).join("README.md")]);
    files.map(|file| (file.clone(), std::fs::read_to_string(file).unwrap())).collect()
}

fn page(name: &str) -> String {
    std::fs::read_to_string(format!("{PROJECT}/docs/{name}.md")).unwrap()
}

#[test]
fn every_example_prints_what_the_page_says() {
    let mut commands = 0;
    for (file, text) in pages() {
        let desk = Desk::new();
        for (language, block) in
            text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
        {
            if language == "toml" {
                desk.write(block.lines().next().unwrap().strip_prefix("# ").expect("a file's name"), block);
            }
            for exchange in format!("\n{block}").split("\n$ ").skip(1).filter(|_| language == "console") {
                let (command, printed) = exchange.split_once('\n').unwrap_or((exchange, ""));
                let output = desk.run(&format!("exec 2>&1; {command}")).output;
                assert!(
                    output.trim_end() == printed.trim_end(),
                    "{}: {command} prints\n{output}",
                    file.display()
                );
                commands += 1;
            }
        }
    }
    assert!(commands >= 12);
}

#[test]
fn every_link_leads_somewhere() {
    for (file, text) in pages() {
        for link in text.split("](").skip(1).map(|rest| rest.split([')', '#']).next().unwrap()) {
            assert!(file.with_file_name(link).exists(), "{link} in {}", file.display());
        }
    }
}

#[test]
fn the_guide_lists_every_code_and_the_conformance_page_every_tested_row() {
    let guide = page("telephone");
    for plan in ["codes-local", "codes-waiting"] {
        let plan = std::fs::read_to_string(format!("{PROJECT}/dialplans/{plan}.toml")).unwrap();
        for pattern in plan
            .lines()
            .filter(|line| line.starts_with("match"))
            .flat_map(|line| line.split('"').skip(1).step_by(2))
        {
            assert!(guide.contains(&format!("`{}", pattern.split('(').next().unwrap())), "{pattern}");
        }
    }
    let tests: String = ["tests/sim", "tests/drivers"]
        .iter()
        .flat_map(|folder| files_in(&Path::new(PROJECT).join(folder), "rs"))
        .map(|file| std::fs::read_to_string(file).unwrap())
        .collect();
    let named: Vec<_> =
        tests.lines().filter_map(|line| line.strip_prefix("fn ")).flat_map(|name| name.split('_')).collect();
    let conformance = page("conformance");
    for (letter, count) in [('P', 16), ('N', 18), ('X', 13), ('M', 5), ('C', 7), ('F', 27)] {
        for row in (1..=count).map(|number| format!("{letter}{number}")) {
            assert!(conformance.contains(&format!("| {row} |")), "{row} is not listed");
            assert!(named.contains(&row.to_lowercase().as_str()), "{row} has no test");
        }
    }
}
