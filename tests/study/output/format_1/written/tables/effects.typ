#[
#show figure: set block(breakable: true)
#set figure.caption(position: top)
#show figure.caption: set block(sticky: true)
#figure(
  kind: table,
  caption: "Effects",
  {
    set text(size: 0.9em)
    table(
      columns: 7, align: (left, right, left, right, left, right, left),
      stroke: none, inset: (x: 0.6em, y: 0.35em),
      table.header(
      table.hline(stroke: 0.8pt),
      "", table.cell(colspan: 2, align: center, "exit"), table.cell(colspan: 2, align: center, "duty"), table.cell(colspan: 2, align: center, "gap"),
      "", table.cell(colspan: 2, align: center, "Welfare"), table.cell(colspan: 2, align: center, "Welfare"), table.cell(colspan: 2, align: center, "Welfare"),
      "", table.cell(colspan: 2, align: center, "(% change)"), table.cell(colspan: 2, align: center, "(% change)"), table.cell(colspan: 2, align: center, "(percentage points)"),
      table.hline(stroke: 0.4pt),
      ),
      "Pair", "−0.322", "[−0.474, −0.251]", "−0.0045", "[−0.0051, −0.0039]", "0.318", "[0.246, 0.470]",
      table.hline(stroke: 0.4pt),
      "=Beech", "−0.243", "[−0.356, −0.190]", "0.0004", "[0.0003, 0.0004]", "0.243", "[0.190, 0.357]",
      "Alder", "−0.855", "[−1.268, −0.662]", "−0.0377", "[−0.0418, −0.0331]", "0.818", "[0.620, 1.235]",
      "Ash", "−0.661", "[−0.957, −0.523]", "0.0007", "[0.0007, 0.0007]", "0.661", "[0.523, 0.957]",
      "Aspen", "−0.914", "[−1.287, −0.737]", "0.0005", "[0.0005, 0.0006]", "0.914", "[0.737, 1.288]",
      "NA", "−0.886", "[−1.267, −0.707]", "−0.0619", "[−0.0758, −0.0453]", "0.824", "[0.632, 1.223]",
      table.hline(stroke: 0.8pt),
    )
    block(width: 100%, above: 0.7em, align(left, text(size: 0.9em, "Welfare: Real spending per head.")))
    block(width: 100%, above: 0.7em, align(left, text(size: 0.9em, "In brackets: the central 95% of the draws.")))
    block(width: 100%, above: 0.7em, align(left, text(size: 0.9em, "exit, gap: gravity: A few clusters carry much of the information, which makes the usual errors too small. The jackknife band is about 71% wider for agreement, 69% wider for log(1 + tariff). Set errors = \"jackknife\" to use it.")))
  },
)
]
