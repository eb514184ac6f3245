"""When the search parameters that a catalogue holds are still valid."""

from focalis import core
from focalis.core.catalog.store import Store
from focalis.core.context.chunks import Chunker
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.pipeline.parameter_estimation import project_parameters, stored_parameters
from support.corrections import example_corrections


def test_only_the_parameters_that_were_fitted_with_corrections_lapse_when_those_change(project):
    plain = ProcessingContext(core.open_project(project), core.Progress())
    chunker, corrected = Chunker(plain), plain.with_corrections(example_corrections())
    relearned = plain.with_corrections(example_corrections().model_copy(update={"sensors": ()}))
    with Store(plain.project.catalog_path, create=True) as store:
        for name, expected in (("bomp", [True, False, False]), ("stack", [True, True, True])):
            kept = project_parameters(corrected, chunker, store, method=name)
            stored = [stored_parameters(one, chunker, store, name) for one in (corrected, relearned, plain)]
            assert [one == kept for one in stored] == expected
