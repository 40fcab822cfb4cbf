"""The whole configuration, and the rules that span its sections."""

from typing import Self

from pydantic import Field, model_validator

from dosenode.config.composite import CompositeConfig
from dosenode.config.daemon import JobsConfig, LogConfig
from dosenode.config.fields import Section
from dosenode.config.histogram import HistogramConfig
from dosenode.config.network import LimitsConfig, PeerConfig, TlsConfig
from dosenode.config.node import NodeConfig, StorageConfig
from dosenode.config.web import WebConfig


class Config(Section):
    node: NodeConfig = Field(default_factory=NodeConfig)
    peers: dict[str, PeerConfig] = {}
    histogram: HistogramConfig = Field(default_factory=HistogramConfig)
    composite: CompositeConfig = Field(default_factory=CompositeConfig)
    storage: StorageConfig = Field(default_factory=StorageConfig)
    tls: TlsConfig = Field(default_factory=TlsConfig)
    limits: LimitsConfig = Field(default_factory=LimitsConfig)
    jobs: JobsConfig = Field(default_factory=JobsConfig)
    log: LogConfig = Field(default_factory=LogConfig)
    web: WebConfig = Field(default_factory=WebConfig)

    @property
    def called_titles(self) -> frozenset[str]:
        """Every AE title that the node answers to."""
        return frozenset({self.node.ae_title, *self.composite.sum_titles})

    def peer_name(self, ae_title: str) -> str | None:
        return next((name for name, peer in self.peers.items() if peer.ae_title == ae_title), None)

    @model_validator(mode="after")
    def _titles_are_distinct(self) -> Self:
        if self.node.ae_title in self.composite.sum_titles:
            raise ValueError(
                f"node.ae_title and a sum title are both {self.node.ae_title}, "
                "so every dose would be summed; give them different titles"
            )
        for name, peer in self.peers.items():
            if (first := self.peer_name(peer.ae_title)) != name:
                raise ValueError(
                    f"peers.{first} and peers.{name} both have the AE title {peer.ae_title}; "
                    "the node tells peers apart by title"
                )
        return self
