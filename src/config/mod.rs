//! Files in, validated types out.

mod account;
mod carrier;
mod country;
mod line;
mod plan;
mod problem;
mod reader;
mod shipped;
mod site;
mod source;
pub mod wav;

pub use country::Country;
pub use line::Driver;
pub use plan::{Example, PlanFile};
pub use problem::Problem;
pub use reader::clean_number;
pub use shipped::Kind;
pub use site::{Config, Console, Place};
pub use source::{MAX_FILE, Source};
