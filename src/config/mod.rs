//! Files in, validated types out.

mod account;
mod carrier;
mod country;
mod driver;
mod line;
mod plan;
mod problem;
mod reader;
mod shipped;
mod site;
mod source;
pub mod wav;

pub use country::Country;
pub use driver::Driver;
pub use plan::{Example, PlanFile};
pub use problem::Problem;
pub use reader::clean_number;
pub use shipped::Kind;
pub use site::{Config, Console, Place};
pub use source::{MAX_FILE, Source};
