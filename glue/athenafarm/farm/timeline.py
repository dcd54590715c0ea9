"""Finds a customer's or a farm's rows and rejects for `history`."""

from athenafarm.changes.journal import Journal
from athenafarm.farm.subject import Subject
from athenafarm.operate import timeline as any_model
from athenafarm.operate.gold_tables import asked_tables
from athenafarm.project.loader import Project
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json


def timeline(run: Run, request: Json) -> Json:
    subject = Subject.of(run, request)
    if "table" in request or not run.settings["farm"]:
        return any_model.timeline(run, request)
    with Warehouse(Project(run, models := subject.models())) as warehouse:
        question, is_partner = any_model.Question(warehouse, request), "true"
        if subject.customer:
            partners = f"SELECT partner_guid FROM {warehouse.rows('but000')} WHERE {subject.in_customers}"
            is_partner = f"partner_no IN (SELECT partner_guid FROM {warehouse.engine.materialize(partners)})"
        for model in models:
            for name in asked_tables(run, model, run.once(Journal).last)[1]:
                table = question.table(model, name)
                where = subject.in_gold if name == model else f"{subject.in_rejects} AND {is_partner}"
                question.add(model, table, table.ever(where))
        return question.answer()
