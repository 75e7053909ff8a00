//! The `strategy-choice` commands.

use nfx_forward::Strategy;
use nfx_wire::NameBuf;

use super::codec::{Fields, Response, STRATEGY};
use super::{Call, Outcome};

/// The names and versions of NFD's strategies that these stand in for.
fn names(strategy: Strategy) -> [NameBuf; 2] {
    let (name, version) = match strategy {
        Strategy::BestRoute => ("best-route", 5),
        Strategy::Multicast => ("multicast", 5),
        Strategy::Random => ("random", 1),
        Strategy::Adaptive => ("asf", 5),
    };
    let mut plain = NameBuf::default();
    ["localhost", "nfd", "strategy", name].iter().for_each(|word| plain.push(word.as_bytes()));
    let mut versioned = plain.clone();
    versioned.push_version(version);
    [plain, versioned]
}

/// A prefix with its strategy, as both the command's reply and the dataset have it.
pub(super) fn choice(prefix: nfx_wire::Name<'_>, strategy: Strategy) -> Fields {
    Fields::default().name(prefix).nested(STRATEGY, Fields::default().name(names(strategy)[1].as_name()))
}

impl Call<'_> {
    pub(super) fn set_strategy(self) -> Outcome {
        let (prefix, name) = (self.parameters.name()?, self.parameters.strategy()?);
        let strategy = Strategy::ALL.into_iter().find(|&strategy| names(strategy).contains(&name));
        let strategy = strategy.ok_or(Response::error(
            404,
            "the strategies are best-route, multicast, random and asf, without parameters",
        ))?;
        self.router.routes.rib.choose(prefix, Some(strategy)).map_err(|error| Response::error(507, error))?;
        Ok(Some(choice(prefix, strategy)))
    }

    pub(super) fn unset_strategy(self) -> Outcome {
        let prefix = Some(self.parameters.name()?).filter(|prefix| !prefix.is_root());
        let prefix = prefix.ok_or(Response::error(400, "the strategy of / cannot be unset"))?;
        self.router.routes.rib.choose(prefix, None).map_err(|error| Response::error(507, error))?;
        Ok(Some(Fields::default().name(prefix)))
    }
}
