//! How a command came out. Every result has exactly one verdict, which is the `status` of its JSON.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Converged,
    Ok,
    Done,
    Verified,
    Submitted,
    ShardDone,
    Singular,
    NotConverged,
    /// A template's translation is not borne out by the template's own code and data.
    Unconfirmed,
    Doubtful,
    NotFinite,
    Changed,
    Differs,
    Interrupted,
    Error,
}

impl Verdict {
    pub fn converged_if(converged: bool) -> Self {
        match converged {
            true => Self::Converged,
            false => Self::NotConverged,
        }
    }

    pub fn done_if(sound: bool) -> Self {
        if sound { Self::Done } else { Self::Doubtful }
    }

    pub fn is_trusted(self) -> bool {
        self.exit_status() == 0
    }

    pub fn exit_status(self) -> u8 {
        use Verdict::*;
        match self {
            Converged | Ok | Done | Verified | Submitted | ShardDone => 0,
            NotFinite | Changed | Differs | Error => 1,
            Singular | NotConverged | Unconfirmed | Doubtful => 3,
            Interrupted => 130,
        }
    }
}
