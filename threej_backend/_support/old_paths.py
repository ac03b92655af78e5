"""Where each module that a release offered is now."""

_INTO = {
    "coupling": "banded bandpowers binned bins decoupling dense inverse kinds symbols",
    "sphere": "caching masks purification rings transforms",
    "files._formats": "files.archive files.evidence files.fits",
    "files._maps": "files.car files.healpix files.sparse files.stokes files.weights",
    "files._tables": "files.cards files.edges files.spectrum files.table files.text",
}
OLD_PATHS = {
    old: f"{package}.{old.removeprefix('files.')}"
    for package, modules in _INTO.items()
    for old in modules.split()
} | {
    "batch.items": "batch._items",
    "batch.observed": "covariance._skies.folder",
    "batch.ranks": "_support.ranks",
    "batch.recipe": "batch._recipe",
    "exact": "covariance.from_pipeline",
    "field": "spectra.field",
    "files.alms": "files.inputs",
    "files.atomic": "_support.atomic",
    "files.lines": "files._tables.text",
    "files.moc": "files._maps.sparse",
    "files.order": "sphere._grids.order",
    "files.plot": "files._plots",
    "files.result": "files.outputs",
    "files.source": "files._source",
    "gaussian": "covariance.analytic",
    "measure": "spectra.measure",
    "noise": "covariance.noise",
    "skies": "covariance.from_skies",
    "truncation": "coupling.banded",
    "version": "_support.version",
}
